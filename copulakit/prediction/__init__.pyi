from . import contrasts as contrasts
from . import functionals as functionals
from . import simulation as simulation
from . import target as target
from . import term_effects as term_effects
