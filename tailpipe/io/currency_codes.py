"""The codes of currencies, by which a series is known for an exchange rate."""

# Widely quoted currencies, today or before the euro. A series of such a name is a rate, even among stocks.
_MAIN = """
AED ARS AUD BEF BGN BRL CAD CHF CLP CNH CNY CYP CZK DEM DKK EEK EGP EUR FIM FRF GBP GRD HKD HRK HUF IDR ILS INR ISK ITL
JPY KES KRW KWD KZT LTL LVL MXN MYR NGN NLG NOK NZD PHP PKR PLN PTE QAR RON RUB SEK SGD SKK THB TRY TWD UAH USD VND ZAR
"""
# The other codes of ISO 4217, and some former ones. Many are tickers too, such as ALL, AMD, BND, COP and PEN.
_OTHERS = """
AFN ALL AMD ANG AOA ATS AWG AZN BAM BBD BDT BHD BIF BMD BND BOB BSD BTN BWP BYN BYR BZD CDF COP CRC CUP CVE DJF DOP DZD
ERN ESP ETB FJD FKP GEL GHS GIP GMD GNF GTQ GYD HNL HTG IEP IQD IRR JMD JOD KGS KHR KMF KPW KYD LAK LBP LKR LRD LSL LUF
LYD MAD MDL MGA MKD MMK MNT MOP MRU MTL MUR MVR MWK MZN NAD NIO NPR OMR PAB PEN PGK PYG ROL RSD RWF SAR SBD SCR SDG SDR
SHP SIT SLE SLL SOS SRD SSP STN SVC SYP SZL TJS TMT TND TOP TRL TTD TZS UGX UYU UZS VEB VEF VES VUV WST XAF XAG XAU XCD
XDR XEU XOF XPD XPF XPT YER ZMW ZWL
"""
MAIN_CODES = frozenset(_MAIN.split())
CODES = MAIN_CODES | frozenset(_OTHERS.split())


def are_currencies(names: list[str]) -> bool:
    """Return whether every name is a currency's code, and they cannot all be tickers."""
    return CODES.issuperset(names) and not MAIN_CODES.isdisjoint(names)
