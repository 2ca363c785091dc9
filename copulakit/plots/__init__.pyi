from . import canvas as canvas
from . import centiles as centiles
from . import effects as effects
from . import maps as maps
from . import parameters as parameters
from . import residuals as residuals
from . import responses as responses
from . import vines as vines
