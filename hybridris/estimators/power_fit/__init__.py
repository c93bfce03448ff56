"""This package holds ``power_fit``, which estimates the cascaded channel from power readings alone.

``model.py`` has the waves and their solver, ``search.py`` finds the waves, and ``method.py`` makes the estimate.

Notes
-----
The model is that of ``gridless``, with the phases of Y removed. For each antenna and subcarrier,

    √P_t = |d + Σ_l g_l a(θ_l)ᵀγ_t + eᵀγ_t + noise|,

where γ_t is a pattern, d the static path, a(θ_l) a curved wave over the RIS, and e a white rest. The waves are shared.
Each antenna and subcarrier has its own d, g and e, and its own phase stays unknown.
"""
