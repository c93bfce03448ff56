"""Whom to cite for each method."""

_PAPER = (
    'W. Liu, N. Ma, J. Chen, H. Zhang and P. Zhang, "Hybrid-Field Sparse Channel Representation and Recovery for '
    'XL-RIS-Assisted mmWave MIMO Systems", 2026'
)
_POLAR = (
    'M. Cui and L. Dai, "Channel Estimation for Extremely Large-Scale MIMO: Far-Field or Near-Field?", IEEE '
    "Transactions on Communications, 2022"
)
# By estimator. Least squares and the references are textbook methods.
CITATIONS = {
    "si_vbl": _PAPER,
    "gridless": "hybridris; see its CITATION.cff",
    "a_omp": (
        'Y. C. Pati, R. Rezaiifar and P. S. Krishnaprasad, "Orthogonal Matching Pursuit: Recursive Function '
        'Approximation with Applications to Wavelet Decomposition", Asilomar Conference, 1993'
    ),
    "a_sbl": (
        'M. E. Tipping, "Sparse Bayesian Learning and the Relevance Vector Machine", Journal of Machine Learning '
        "Research, 2001"
    ),
    "a_pc_sbl": (
        'J. Fang, Y. Shen, H. Li and P. Wang, "Pattern-Coupled Sparse Bayesian Learning for Recovery of Block-Sparse '
        'Signals", IEEE Transactions on Signal Processing, 63(2)'
    ),
    "p_omp": _POLAR,
    "p_somp": _POLAR,
    "p_hsgp": (
        'H. Lei, J. Zhang, Z. Wang, B. Ai and D. W. K. Ng, "Hybrid-Field Channel Estimation for XL-MIMO Systems with '
        'Stochastic Gradient Pursuit Algorithm", IEEE Transactions on Signal Processing, 2024'
    ),
    "p_laomp": 'Chatterjee, Sundman and Skoglund, "Look Ahead Orthogonal Matching Pursuit"',
    "p_nomp": (
        'B. Mamandipoor, D. Ramasamy and U. Madhow, "Newtonized Orthogonal Matching Pursuit: Frequency Estimation '
        'over the Continuum", IEEE Transactions on Signal Processing, 2016'
    ),
    "ds_omp": (
        'X. Wei, D. Shen and L. Dai, "Channel Estimation for RIS Assisted Wireless Communications: Part II - An '
        'Improved Solution Based on Double-Structured Sparsity", IEEE Communications Letters, 2021'
    ),
}
