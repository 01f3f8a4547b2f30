"""Figures. Each function returns a Matplotlib `Figure`, and `save` writes one atomically.

Your own Matplotlib settings come first. Otherwise a figure under 4.6 inches wide has text of 8
points, and a built-in learner has the same colour in every figure. Names are shown as they are
written, so set any mathematics on the axes yourself.

A letter that your `font.family` lacks is sought in DejaVu Sans, and then in the usual fonts for
Chinese, Japanese, Korean and Indian scripts. For another script, add its font to `font.family`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
