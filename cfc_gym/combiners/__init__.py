"""Rules that blend advice with a baseline, and the bounds that they keep."""

from cfc_gym.combiners.catalogue import COMBINERS, make_combiner
from cfc_gym.combiners.combiner import Combiner
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.combiners.trust import LeadTrust

__all__ = ["COMBINERS", "Combiner", "Guarantee", "LeadTrust", "make_combiner"]
