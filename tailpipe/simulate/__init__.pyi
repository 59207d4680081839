from .base import Model as Model
from .catalogue import MODELS as MODELS
from .catalogue import model as model
