"""Works out what the site is doing, once a cycle."""

from controller.dispatch.estimate.assess import assess
from controller.dispatch.estimate.estimate import Estimate

__all__ = ["Estimate", "assess"]
