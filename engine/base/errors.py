"""The one error that is the user's to fix."""


class InputError(ValueError):
    """The `ValueError` that riskfeed raises when something that the user gave it is wrong.

    It is raised for a wrong argument, setting, input file or saved state, and when risk is asked of a fit
    that cannot be trusted. The message is one line that names the place and the cause. `except ValueError`
    catches it too.
    """
