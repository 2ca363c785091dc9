from . import contrasts as contrasts
from . import estimand as estimand
from . import new_groups as new_groups
from . import pooling as pooling
from . import simulation as simulation
from . import term_effects as term_effects
