"""The biases, the growth rate and the distortion of distances, which many terms share."""

from ..term import Parameter

B1 = Parameter("b1", "b_1", "the linear bias", 2.0, (0.5, 5), 0.002, scaling=1)
B2 = Parameter("b2", "b_2", "the quadratic bias", 0.0, (-5, 5), 0.004, scaling=2)
GAMMA2 = Parameter("gamma2", r"\gamma_2", "the tidal bias", 0.0, (-5, 5), 0.004, scaling=2)
B_GAMMA3 = Parameter("bGamma3", r"b_{\Gamma_3}", "the third-order bias", width=2)
F = Parameter("f", "f", "the growth rate", 0.8, (0, 2), 0.002, scaling=1, redshift_space=True)
SIGMA8_RATIO = Parameter(
    "sigma8_ratio", "r", "r, sigma8(z) over that of the data file's spectrum", 1.0, (0.3, 2), 0.002
)
F_SIGMA8 = Parameter("fsigma8", r"f \sigma_8", "f times sigma8(z)", redshift_space=True)

_LENGTHS = "true lengths over the assumed ones, {} the line of sight".format
Q_PAR = Parameter("q_par", r"q_\parallel", _LENGTHS("along"), 1.0, (0.8, 1.2), 0.001)
Q_PERP = Parameter("q_perp", r"q_\perp", _LENGTHS("across"), 1.0, (0.8, 1.2), 0.001)
