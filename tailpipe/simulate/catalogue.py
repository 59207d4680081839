"""Look up a model by its name."""

from dataclasses import fields

from tailpipe.errors import InputError, unknown
from tailpipe.simulate.base import Model
from tailpipe.simulate.copulas import GaussianCopula, GaussianMixture, LogisticMixture, StudentCopula
from tailpipe.simulate.max_stable import AsymmetricLogistic, Dirichlet, HuslerReiss, Logistic
from tailpipe.simulate.polar import KnownThreshold, NotRegularlyVarying
from tailpipe.simulate.serial import Autocorrelated, Garch, MaxAutoregressive

MODELS: dict[str, type[Model]] = {
    "known-threshold": KnownThreshold,
    "logistic": Logistic,
    "not-regularly-varying": NotRegularlyVarying,
    "t-copula": StudentCopula,
    "gaussian-copula": GaussianCopula,
    "husler-reiss": HuslerReiss,
    "asymmetric-logistic": AsymmetricLogistic,
    "dirichlet": Dirichlet,
    "logistic-mixture": LogisticMixture,
    "gaussian-mixture": GaussianMixture,
    "autocorrelated": Autocorrelated,
    "max-autoregressive": MaxAutoregressive,
    "garch": Garch,
}


def model(spec: str) -> Model:
    """Return the simulation model with this name and these parameters.

    Parameters
    ----------
    spec : str
        A name from `MODELS`, with any parameters after a colon, as in "logistic:gamma=0.5,dim=3". Parameters that
        are left out keep their defaults.

    Returns
    -------
    Model
        The model, which draws samples and gives its true limiting distribution.

    Raises
    ------
    InputError
        If the name or a parameter is unknown, or a value is out of range.

    Examples
    --------
    >>> model = tailpipe.simulate.model("logistic:gamma=0.5,dim=3")
    >>> model.sample(100).shape
    (100, 3)
    """
    name, _, parameters = (part.strip() for part in spec.partition(":"))
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    known, given = [field.name for field in fields(MODELS[name])], {}
    for item in parameters.split(",") if parameters else []:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not known:
            raise InputError(f"{name} has no parameters; give its name alone")
        if not equals or key in given:
            raise InputError(f"cannot read {spec!r}; give each parameter once, as in {name}:{known[-1]}=0.5")
        if key not in known:
            raise unknown(f"parameter of {name}", key, known)
        given[key] = value
    return MODELS[name](**given)
