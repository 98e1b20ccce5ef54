"""What the built-in families share."""

from typing import Any, ClassVar, cast

import attrs
import numpy as np
import scipy

from scara_core import ArmwiseFitter, Fitter, Floats, JointFitter, Layout, ResponseModel, Support
from scara_plugins.response._kernel.fitter import KernelFitter
from scara_plugins.response._kernel.joint import InterimFitter, can_fit
from scara_plugins.response._single_fitter import SingleFitter


@attrs.frozen(kw_only=True)
class CompiledModel(ResponseModel):
    """A family that the compiled kernel knows."""

    _kernel_family: ClassVar[int]
    _statsmodels_names: ClassVar[tuple[str, str]]

    @property
    def _is_built_in(self) -> bool:
        # A user's subclass may change the functions, which the kernel would not notice.
        return "_kernel_family" in vars(type(self))

    def fitter(self, layout: Layout, replicates: int) -> Fitter | JointFitter:
        if layout.is_joint or self.declared_prior or not self._is_built_in:
            return super().fitter(layout, replicates)
        return KernelFitter(layout, replicates, self._kernel_family)

    def single_fitter(self, layout: Layout) -> Fitter | JointFitter:
        # NumPy makes these few fits in less time than it takes to load the compiler.
        plain = super().fitter(layout, 1) if self._is_built_in else self.fitter(layout, 1)
        if not (self._is_built_in and isinstance(plain, ArmwiseFitter)):
            return plain
        return SingleFitter(plain, lambda: cast(Fitter, self.fitter(layout, 1)))

    def interim_fitter(self, layout: Layout, replicates: int) -> InterimFitter | None:
        """A faster way to the joint fits that need not be exact, if there is one."""
        if self._is_built_in and can_fit(layout):
            return InterimFitter(layout, replicates, self._kernel_family)
        return None

    def statsmodels_family(self) -> Any:
        from statsmodels.genmod import families

        family, link = self._statsmodels_names
        built = getattr(families, family)(getattr(families.links, link)())
        return built if self._is_built_in else None


@attrs.frozen(kw_only=True)
class BinaryModel(CompiledModel):
    """A Bernoulli response: V(m) = m(1 − m)."""

    @property
    def support(self) -> Support:
        return "binary"

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def log_likelihood(self, response: Floats, mean: Floats) -> Floats:
        special = scipy.special
        value: Floats = special.xlogy(response, mean) + special.xlog1py(1 - response, -mean)
        return value

    def draw(self, mean: Floats, uniform: Floats, dispersion: Floats) -> Floats:
        return (uniform > 1 - mean).astype(float)


@attrs.frozen(kw_only=True)
class LogLinearModel(CompiledModel):
    """A log link: m = exp(η)."""

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 300.0))

    def mean_slope(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def predictor(self, mean: Floats) -> Floats:
        return np.log(mean)
