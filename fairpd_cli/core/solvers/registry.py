"""The methods by name. Nothing heavy is imported here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """One variant of the scheme in `scheme.py`, with the original or the fair dual step."""

    name: str
    variant: str
    fair: bool
    title: str

    @property
    def symbols(self) -> tuple[str, str]:
        """The two quantities that the step condition bounds."""
        return ("στ", "σδL_f") if self.fair else ("στ‖K‖²", "σL_f")

    @property
    def condition(self) -> str:
        """The inequality that the primal step σ and the dual step τ must meet."""
        product, smooth = self.symbols
        return f"{product} ≤ 1 − {smooth}" if self.variant == "cv" else f"{product} ≤ 1 and {smooth} ≤ 1"


_TITLES = {
    "cv": "Condat-Vũ",
    "pdfp": "primal-dual fixed point",
    "afba": "asymmetric forward-backward-adjoint",
    "pd3o": "primal-dual three-operator",
}

METHODS = {
    **{name: Method(name, name, False, title) for name, title in _TITLES.items()},
    **{f"f{name}": Method(f"f{name}", name, True, f"fair {title}") for name, title in _TITLES.items()},
}
METHOD_NAMES = ("auto", *METHODS)
FAIR_NAMES = tuple(name for name, method in METHODS.items() if method.fair)
