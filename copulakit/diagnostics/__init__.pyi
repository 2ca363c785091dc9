from . import derivatives as derivatives
from . import lack_of_fit as lack_of_fit
from . import residuals as residuals
from . import scoring_rules as scoring_rules
