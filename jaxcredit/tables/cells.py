"""The text of one cell to a value."""


def tenor_years(tenor: str) -> float:
    """The length of a tenor such as `6M` or `5Y`, in years."""
    return (
        float(tenor[:-1])
        * {"D": 1, "W": 7, "M": 1, "Y": 1}[tenor[-1]]
        / {"M": 12, "Y": 1}.get(tenor[-1], 365)
    )
