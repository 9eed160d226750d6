"""The built-in networks with the settings that single papers gave them."""

from functools import partial

from jaxalign.models.chambon import Chambon
from jaxalign.models.eegnet import EEGNet
from jaxalign.models.inception import Inception
from jaxalign.models.simpleconv import SimpleConv

# Bakas et al. (2023).
EEGNET_BAKAS = partial(EEGNet, taps=81, separable_taps=21, whole_max_norm=True)
INCEPTION_BAKAS = partial(Inception, dropout=0.25, widths=(144, 144, 144))
CHAMBON_BAKAS = partial(Chambon, filters=16, taps=51, pool=16, norm=True, mixtures=8)

# El Ouahidi et al. (2024).
SIMPLECONV_CROSS = partial(SimpleConv, rate=70, maps=109, blocks=4)
SIMPLECONV_FINETUNE = partial(SimpleConv, rate=70, maps=160, blocks=4, taps=5)
