"""What can go wrong with a lab, in words for its user."""


class LabError(RuntimeError):
    """The lab could not do what it was asked."""


class LabUnavailableError(LabError):
    """This machine cannot run a lab at all: a program or a kernel feature is missing."""


class NoNamespacesError(LabUnavailableError):
    """The kernel, or the container around us, refuses to make namespaces."""


class LabTimeoutError(LabError):
    """A condition did not come true in time."""
