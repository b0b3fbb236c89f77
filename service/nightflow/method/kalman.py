"""A Kalman filter for a zone's usual day, made robust to steps and outliers.

The state is the day's mean flow and its swing, which is that mean less the night's. A leak moves
the flow alone; use moves both. The leak is `flow - swing / use_swing`, where `use_swing` is
1 - K of use: formula 10 rearranged. Leak and use are each a random walk.

Each update is a Gaussian sum over four hypotheses: an ordinary day, a step in the leak, a step
in use, and an outlier. Their posteriors are weighted by likelihood and collapsed to one Gaussian
by moment matching. So noise is smoothed hard, while a step in the flow is followed at once.
The measurement noise is estimated from the clipped innovations.

Symmetric 2 by 2 matrices are triples of floats, which are many times faster than arrays:
p is the predicted covariance, r the measurement noise, v the innovation and s its covariance.
"""

from dataclasses import dataclass
from math import exp, sqrt

Covariance = tuple[float, float, float]  # of the flow, of both, of the swing

# Process noise, as a share of a day's measurement noise: the leak is averaged over some
# three days, so that growth is followed, and use over ten, for it moves with the seasons.
LEAK_PROCESS_NOISE = 0.3
USE_PROCESS_NOISE = 0.1
P_LEAK_STEP = 0.03  # a day's prior of a step in the leak, and of an outlier: one a month
P_USE_STEP = 0.006  # use steps twice a year, as a holiday season starts and ends
NOISE_DAYS = 30  # the noise is the last month's, so that it follows the seasons
FIRST_NOISE = 0.05  # of the swing, until it is measured: that of a steady district

_STEP = 3.0**2  # a step is at least three standard deviations
_CLIP = 2.0**2  # and no day counts as more than two in the noise,
_UNCLIP = 1 / (1 - exp(-_CLIP / 2))  # and this corrects the bias of that clipping
_FLOOR = 1e-4  # of the flow: no meter is better, and the matrices stay invertible


def leak_variance(covariance: Covariance, use_swing: float) -> float:
    flow, both, swing = covariance
    return max(flow - 2 * both / use_swing + swing / use_swing**2, 0)


@dataclass(slots=True)
class KalmanFilter:
    flow_m3h: float = 0
    swing_m3h: float = 0
    covariance: Covariance = (0, 0, 0)
    noise: Covariance = (0, 0, 0)
    noise_days: float = 0  # 0 before the first day

    def pack(self) -> list[float]:
        return [self.flow_m3h, self.swing_m3h, *self.covariance, *self.noise, self.noise_days]

    @classmethod
    def unpack(cls, v: list[float]) -> "KalmanFilter":
        return cls(v[0], v[1], (v[2], v[3], v[4]), (v[5], v[6], v[7]), v[8])

    def start(self, flow_m3h: float, swing_m3h: float, scale_m3h: float) -> None:
        """Get ready for the first day, which `update` then takes in."""
        self.flow_m3h, self.swing_m3h, self.noise_days = flow_m3h, swing_m3h, 2
        noise = (FIRST_NOISE * scale_m3h) ** 2
        self.noise, self.covariance = (noise, noise / 2, noise), (_STEP * noise, 0, _STEP * noise)

    def shift_leak(self, change_m3h: float) -> None:
        """An expected change of the leak. It may well be half, or half as much again."""
        flow, both, swing = self.covariance
        self.flow_m3h += change_m3h
        self.covariance = (flow + (change_m3h / 2) ** 2, both, swing)

    def update(
        self,
        flow_m3h: float,
        swing_m3h: float,
        *,
        use_swing: float,
        after_days: float,
        extra: Covariance,
        learn_noise: bool,
    ) -> None:
        """Take in a day, whose noise is the usual one plus `extra`."""
        n0, n1, n2 = self.noise
        leak_drift = after_days * LEAK_PROCESS_NOISE**2 * leak_variance(self.noise, use_swing)
        swing_drift = after_days * USE_PROCESS_NOISE**2 * n2
        p0 = self.covariance[0] + leak_drift + swing_drift / use_swing**2
        p1 = self.covariance[1] + swing_drift / use_swing
        p2 = self.covariance[2] + swing_drift
        floor = (_FLOOR * max(flow_m3h, self.flow_m3h)) ** 2
        r0, r1, r2 = n0 + extra[0] + floor, n1 + extra[1], n2 + extra[2] + floor
        s0, s1, s2 = p0 + r0, p1 + r1, p2 + r2
        v0, v1 = flow_m3h - self.flow_m3h, swing_m3h - self.swing_m3h
        distance = (s2 * v0 * v0 - 2 * s1 * v0 * v1 + s0 * v1 * v1) / (s0 * s2 - s1 * s1)

        # Each hypothesis: its prior, its state covariance, and the noise that it adds.
        # An outlier may be the first of many, so it widens the state covariance too.
        step = _STEP * s0 + v0 * v0
        hypotheses = (
            (1 - 2 * P_LEAK_STEP - P_USE_STEP, p0, p1, p2, 0.0),
            (P_LEAK_STEP, p0 + step, p1, p2, 0.0),
            (P_USE_STEP, p0 + step, p1 + step * use_swing, p2 + step * use_swing**2, 0.0),
            (P_LEAK_STEP, p0 + s0, p1 + s1, p2 + s2, _STEP + distance),
        )
        total = m0 = m1 = c0 = c1 = c2 = 0.0
        for prior, a0, a1, a2, inflation in hypotheses:
            t0, t1, t2 = (
                a0 + r0 + inflation * s0,
                a1 + r1 + inflation * s1,
                a2 + r2 + inflation * s2,
            )
            det = t0 * t2 - t1 * t1
            k00, k01 = (a0 * t2 - a1 * t1) / det, (a1 * t0 - a0 * t1) / det
            k10, k11 = (a1 * t2 - a2 * t1) / det, (a2 * t0 - a1 * t1) / det
            d0, d1 = k00 * v0 + k01 * v1, k10 * v0 + k11 * v1
            mahalanobis = (t2 * v0 * v0 - 2 * t1 * v0 * v1 + t0 * v1 * v1) / det
            weight = prior * exp(-mahalanobis / 2) / sqrt(det)
            total += weight
            m0 += weight * d0
            m1 += weight * d1
            c0 += weight * (a0 - k00 * a0 - k01 * a1 + d0 * d0)
            c1 += weight * (a1 - k00 * a1 - k01 * a2 + d0 * d1)
            c2 += weight * (a2 - k10 * a1 - k11 * a2 + d1 * d1)
        m0, m1 = m0 / total, m1 / total
        self.flow_m3h += m0
        self.swing_m3h += m1
        c0, c2 = max(c0 / total - m0 * m0, 0), max(c2 / total - m1 * m1, 0)
        most = sqrt(c0 * c2)  # rounding must not leave a correlation above 1
        self.covariance = (c0, min(max(c1 / total - m0 * m1, -most), most), c2)

        if learn_noise:
            self.noise_days = min(self.noise_days + 1, NOISE_DAYS)
            gain = 1 / self.noise_days
            kept = gain * _UNCLIP * _CLIP / max(distance, _CLIP)
            e0, e1 = v0 * sqrt(r0 / s0), v1 * sqrt(r2 / s2)  # the rest is the filter's own error
            self.noise = (
                n0 + kept * e0 * e0 - gain * n0,
                n1 + kept * e0 * e1 - gain * n1,
                n2 + kept * e1 * e1 - gain * n2,
            )
