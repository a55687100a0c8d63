"""The errors that users see. Each message is one or two lines: what is wrong, and what to do."""


class FairpdError(Exception):
    """A run failed."""

    exit_code = 1


class InputError(FairpdError, ValueError):
    """The usage, the config or an input is at fault, and nothing was solved."""

    exit_code = 2


class DivergenceError(FairpdError, ArithmeticError):
    """The iterates grew without bound or stopped being finite."""


class FairpdWarning(UserWarning):
    """The run went on, but the user should know this."""
