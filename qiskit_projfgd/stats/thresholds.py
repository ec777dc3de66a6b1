"""The constants that decide a warning, an error bar or the size of a model.

Those that only affect speed or memory stand beside the code that uses them.

Each comment says what the constant means, and then how it was set:

- *Policy*: a judgement of what matters to a user. No data can settle it.
- *Derived*: it follows from the formula or the distribution named.
- *Tuned*: chosen on simulated data. ``python -m benchmarks accuracy`` measures the outcome.
"""

# Warnings

# A readout is stuck if it tells 0 from 1 by less than this. Policy.
LEAST_CONTRAST = 0.05
# Without a calibration, it is stuck if this share of so many shots agree along X, Y and Z alike.
# Derived: no state reaches more than 79%, and this leaves room for noise.
MOST_AGREEMENT, STUCK_SHOTS = 0.97, 50
# A fidelity that is off by less than this is not worth a warning. Policy.
NOTABLE_BIAS = 0.025
# The same for a fidelity that noise lowers, or on which two fits differ. Policy.
NOTABLE_LOSS = 0.04
# An error bar above this says too little of a fidelity. Policy.
USELESS_ERROR = 0.05
# Two error bars of this size span every fidelity, so direct_fidelity refuses. Derived.
HOPELESS_ERROR = 0.25
# Unmeasured coherence that is worth this much fidelity leaves the state undetermined. Policy.
NOTABLE_BLIND_ERROR = 0.08
# The chance of a false alarm that one test of significance may have. Policy.
SIGNIFICANT_P = 1e-4
# A misfit below this is rounding, whatever its p-value. Policy.
LEAST_MISFIT = 1e-3
# A misfit above this is more than drift. Tuned, on published hardware data too.
NOTABLE_MISFIT = 0.25
# Error bars between two fidelities that count as a disagreement. Derived: 1% of a normal law.
DISAGREEING_ERRORS = 2.5
# A measured fidelity takes the place of state_fidelity if it differs by both this many error bars
# and this much. Policy.
CONTRADICTING_ERRORS, CONTRADICTING_GAP = 3.0, 0.01
# Fits of half the shots differ by 4 times the noise bias of a whole fit. Derived, plus a half.
HALVES_SPREAD = 6
# A component of this weight makes claims that the bases must have tested. Policy.
MAJOR_WEIGHT = 0.2
# Measured numbers for each parameter, below which a fit is not determined. Tuned.
OVERSAMPLING = 1.25
# Generic bases that determine any pure state. Derived: Goyeneche et al., PRL 115, 090401.
PURE_STATE_BASES = 5
# Paulis whose mean square is below this share of a pure state's say nothing. Policy.
VANISHING_SIGNAL = 0.02

# Data that look like a random state's, and need no second opinion

# d Σp² is 2 in every basis of a random pure state. Derived, with a margin for its scatter.
FEATURELESS_COLLISIONS = 2.3
# Bases over which that mean is taken. Tuned.
FEATURELESS_BASES = 30
# A random state's Pauli values are normal, with kurtosis 3. Derived, with a margin of a half.
FEATURELESS_KURTOSIS = 4.5
# Below 6 qubits that test needs this many values for each dimension. Derived: 4 determine a pure
# state (Heinosaari, Mazzarella and Wolf, CMP 318, 355), with a margin of a half.
GENERIC_VALUES = 6

# The second opinion

# A fit needs none if one component has this weight, and the bases leave less than this of it
# unmeasured. Policy: together they leave a rival no room.
RULING_WEIGHT, CERTIFIED_BLIND_ERROR = 0.7, 0.02
# Nats a parameter, and nats in all, by which a fit of half the shots may trail and still count
# as good. Derived for dense data, where it trails by a half. Tuned up for sparse data.
ALLOWANCE_PER_PARAMETER, ALLOWANCE = 2.0, 10.0
# The same as a share of the loss, where the noise is unknown. Tuned.
RELATIVE_ALLOWANCE = 0.1
# A change of the state is unseen if it costs under this share of a typical one's loss. Policy.
UNSEEN_SHARE = 0.01
# Fits nearer than this, in infidelity, are one minimum. Policy.
SAME_MINIMUM = 0.02
# A rival replaces the fit if it wins by this share of the allowance. Tuned.
CLEAR_WIN = 0.05
# Components below this share of the largest are not compared. Tuned.
FAINT = 0.2

# The choice of rank

# The share of the shots that is fitted, while the rest is held out. Policy: the usual fifth.
TRAINING_SHARE = 0.8
# With unknown noise whole Paulis are held out, and few can be spared. Tuned.
TRAINING_SHARE_OF_PAULIS = 0.92
# Held-out nats that each added parameter must gain, so that it repays its time. Tuned.
GAIN_PER_PARAMETER = 0.02
# The same as a share of the held-out loss, where the noise is unknown. Tuned.
CLEAR_RELATIVE_GAIN = 0.03
# Nats that a layer of noise must gain. Derived: two error bars of one number.
LAYER_GAIN = 2.0
# A component below this share of the largest is left to the layer at first. Policy.
MAJOR_SHARE = 0.2
# Fitted nats a parameter that show a channel's component. Derived: noise gains at most a half.
CHANNEL_GAIN = 0.7
# A pure state's second component gains under a·k + b·√k nats from k parameters in 99 of 100
# simulated runs. Tuned.
CHANCE_GAIN, CHANCE_SPREAD = 0.38, 1.5
# A component is looked for if it could weigh this many √(d/N), at N shots. Derived: a spike leaves
# the noise at 1 (Baik, Ben Arous and Péché, Ann. Probab. 33, 1643), with a wide margin.
VISIBLE_WEIGHT = 0.3
# A background above this many 1/√shots shows a state to be mixed. Derived: two error bars.
MIXED_ERRORS = 2.0

# Goodness of fit

# A cell that expects fewer counts is sparse. Policy: the usual limit of the chi-squared law.
SPARSE_BELOW = 5.0
# A parameter lowers the deviance by 1, give or take this, where cells are sparse or positivity
# holds it back. Tuned.
PARAMETER_DOUBT = 0.3

# The direct fidelity

# Prior standard deviations of a stratum's damping: a level that all share, which is left free,
# a step from one Pauli weight to the next, and a part of its own. Tuned.
LEVEL_SPREAD, DRIFT_SPREAD, OWN_SPREAD = 10.0, 0.1, 0.4
# A stratum that u circuits sample keeps exp(-rate (u - 1)) of its own spread as doubt. Tuned.
TRUST_RATE = 2.5
# No circuit's leverage counts as more than this, which keeps its residual finite. Policy.
MAX_LEVERAGE = 0.9
# Above this many qubits, so many bases share an estimate that their own scatter can be trusted.
# Policy.
MAX_JITTER_QUBITS = 8
# The Pauli values are dealt into this many groups, whose scatter gives the error from their choice.
# Policy.
SAMPLING_UNITS = 512
# Fewer bases that were drawn for a target cannot show their own scatter. Policy.
LEAST_DRAWN_BASES = 10
# Bases count as drawn for a target if this share of them look it. Derived: a half are drawn,
# and up to a tenth of the others look it.
DRAWN_SHARE = 0.2
# A direct fidelity with at most this error bar is published, whatever a model could give. Policy.
USEFUL_DIRECT_ERROR = 0.015

# The eigenvalue correction, above 12 qubits

# Error bars by which the fitted eigenvalue must exceed the measured one. Derived: beyond one,
# the measured value has the smaller expected error.
CORRECTION_ERRORS = 1.0
# The log Bayes factor that a correction needs: for a pure fit, "strong" on the scale of Kass and
# Raftery, JASA 90, 773; for a mixed one, anything short of evidence against it. Policy.
PURE_EVIDENCE, MIXED_EVIDENCE = 3.0, -1.0
# The range of sizes that a residual damping may have. Policy: from negligible to most of it.
RESIDUAL_SPREADS = (1e-3, 0.5)

# Estimates

# Components below this share of the largest add under 1% each to a purity. Policy.
PURITY_SHARE = 0.1
# Unmeasured terms whose whole range is below this share of an error bar need no model. Policy.
NEGLIGIBLE_SHARE = 0.01
# Three in four Paulis act on a given qubit, and feel an error in its calibration. Derived.
SHARE_OF_PAULIS = 0.75
# Refits of a model, and of one of up to 5 qubits. Derived: an error bar from B of them is itself
# uncertain by 1/√(2B), here 18% and 11%.
REFITS, SMALL_REFITS = 16, 40
# Held-out error bars by which a larger rank must be worse to be left out of a bar. Policy.
REJECTING_ERRORS = 3.0
# Values without errors need this many more than the fit has parameters to show their noise. Policy.
LEAST_RESIDUALS = 8
# Fewer settings than this cannot show that they were drawn uniformly. Policy.
UNIFORM_SETTINGS = 100

# The order of the qubits in a file

# A misfit above this, or a fidelity below this, is reason to try another order. Policy.
SUSPECT_MISFIT, SUSPECT_FIDELITY = 0.05, 0.8
# Another order is reported if it gains this much fidelity, or if it halves the infidelity and
# gains the smaller amount. Policy.
LARGE_ORDER_GAIN, SMALL_ORDER_GAIN = 0.15, 0.02

# Groups of rows in a file

# Groups are different states if they scatter by this share of the signal, which is about the
# fidelity that adding them up loses, or if one Pauli strays this far from the mean. Policy.
DISTINCT_SHARE, DISTINCT_VALUE = 0.01, 0.1
# Groups with fewer shots than this, on average, cannot be compared. Policy.
SHOTS_TO_COMPARE = 30
# The standard error taken for a value that states none. Policy: that of 200 shots.
UNSTATED_ERROR = 0.07

# Planning for a precision

# The fidelity of the trial run that forecasts an error bar: this much for each qubit, and at
# least so much in all. Policy: a typical noisy circuit's.
FIDELITY_PER_QUBIT, TYPICAL_FIDELITY = 0.95, 0.8
# The variance that is planned for, over the forecast. Tuned: gate noise scatters more than white.
PLANNING_MARGIN = 1.3
# Without a trial, one shot of n qubits gives the variance aⁿ - b. Tuned, on brickwork of depth 4.
VARIANCE_GROWTH, VARIANCE_OFFSET = 1.39, 1.15
# The standard deviation of the fidelity from the choice of one basis. Tuned, on noisy circuits.
SCATTER_OF_BASES = 0.07
# Shots for each dimension that keep the noise bias of a low-rank fit below a warning. Derived:
# 1/(0.04 λ) at an eigenvalue λ of 0.55.
SHOTS_PER_DIMENSION = 45
# The variance of a chain's fidelity from one shot, for each qubit, and the fewest shots from
# which its windows can be fitted. Tuned.
LOCAL_VARIANCE_PER_QUBIT, LOCAL_LEAST_SHOTS = 0.95, 50_000
# One shot of a gate with w input and output qubits gives the variance a · b^w. Tuned, on noisy
# gates of 1 to 3 qubits.
GATE_VARIANCE, GATE_VARIANCE_GROWTH = 0.32, 1.95
# The share of the bases that hold only X and Y, without a target and with one. A uniform basis sees
# the coherence of a GHZ state with probability (2/3)^n, and those of the target miss its phase.
# Policy.
EQUATORIAL_SHARES = (0.15, 0.06)
# A chain or a network draws half of its bases for the target if a drawn shot has at most this
# variance, since a direct fidelity is then of use. Otherwise it draws the smaller share. Policy.
DRAWN_VARIANCE, COHERENCE_SHARE = 10.0, 0.1
# The bases of a run that is planned for a direct fidelity. Policy: the same as for a chain.
DIRECT_BASES = 900
# A plan is needlessly dear if another model needs this many times fewer shots. Policy.
DEAR_FACTOR = 10
# The readout error that a calibration is planned for. Policy: that of a good device.
TYPICAL_READOUT_ERROR = 0.02
# A device that reports less is planned for this much, since its report may be stale. Policy.
LEAST_READOUT_ERROR = 0.005

# The chain and the network

# A value near ±1 counts as having at least this share of the variance of one near 0. Policy: it
# keeps a few values from ruling the fit.
LEAST_VARIANCE = 0.05
# A fit's squared value sets a variance only up to this much above the measured square. Policy.
BELIEVED_EXCESS = 0.1
# A window whose misfit is this share of its signal holds a defect of the start. Policy.
DEFECT_SHARE = 0.1
# The summed squares of a window's clearly missed Paulis, above which the fit lacks a part of the
# state. Derived: a stabiliser that is missed by half gives this.
MISSED_SQUARES = 0.25
# Qubits further apart than this are taken to err independently, at a bond of 2 and at a larger
# one. Derived: twice the reach of two or four rounds of gates, plus one neighbour on each side.
INDEPENDENT_BEYOND = (6, 10)
# Error bars that show distant qubits to err together. Derived: one false alarm in a thousand.
SHARED_ERRORS = 3.0
# An error score is scaled up by at most the inverse of this, where the state has little signal.
# Derived: one perfect Pauli on three qubits gives 1/27.
LEAST_RESPONSE = 0.02
# From this summed covariance on, shared errors rule the misfit, and only a small model is fitted.
# Policy: the bar of a fidelity then reaches far toward 1 anyway.
HOPELESS_SHARING = 1.0
# The ridge of the step that undoes positivity, for each shot. It keeps what the data hardly see
# from moving. Tuned: a hundred times less doubles the scatter at depth 4, and gains no accuracy.
STEP_DAMPING = 1e-3
# Nats that each parameter of a larger chain must gain. Derived: Akaike's criterion has 1, and
# overlapping Paulis share their shots, which about doubles the gain from noise.
PRICE_OF_PARAMETER = 2.0
# For the same reason a chi-squared scatters this many times more than its law says. Tuned.
SHARED_SHOTS = 2.0
# A whole parity joins the fit if the fit puts it this far from zero, or the data this many error
# bars. Policy: smaller ones cost time and say nothing.
LEAST_PARITY, CLEAR_ERRORS = 0.1, 4.5
# Error bars by which a pure fit's overlap with the data must fall short of 1 to be made mixed.
# Derived: one false alarm in a thousand.
MIXED_CHAIN_ERRORS = 3.0
# The weights, for each shot, of log purity in the two stages of the search for the least pure fit.
# Tuned: the first moves all that the data hardly see, and the second keeps shot noise from moving
# it back.
PURITY_PUSHES = (0.01, 0.0015)
# A Schmidt weight ε that a bond leaves out is fitted as an error of chance ε on each side of it.
# Derived: those two, and the weight itself, cost the fidelity 3ε. Each error costs the purity 2ε.
FIDELITY_PER_LOST_WEIGHT, PURITY_PER_LOST_WEIGHT = 3, 4
# The share of log F that a chain of finite size gets wrong, as a standard error, and the shots
# from which on the chain grows and that share falls as their inverse root. Tuned.
SIZE_DOUBT, SIZE_DOUBT_SHOTS = 0.025, 1e6
# Bits that the two sides of a gap may share, for a gap just within a window and for one nearly
# twice as long. Tuned: brickwork of depth 4 passes, and a tenth of a GHZ state does not.
SHARED_BITS = (0.5, 0.06)
# A GHZ state shares one bit. Derived, with a margin for a fit's noise.
GHZ_BITS = 1.3
# A direction of a bond is hidden if its neighbours see less than this share of it. Policy.
HIDDEN_SHARE = 0.02
# A covariance of two qubits that the fit misses by more than this is no crosstalk. Policy.
NOTABLE_COVARIANCE = 0.1
# Above this entropy of a qubit, in bits, a state is more noise than signal. Policy.
MIXED_BITS = 0.5
# The share of a window's Paulis that may go unmeasured. Policy: about that of 75 uniform bases.
UNMEASURED_SHARE = 0.25

# Mitigation that adds this share of a fidelity is named. If its assumptions are a tenth off, the
# fidelity is then off by more than a usual error bar. Policy.
LARGE_SHIFT_SHARE = 0.25

# The noise fit

# No rate is expected to be much above this. It is the bar of one that the data leave open. Policy.
RATE_PRIOR = 0.3
# Draws of the noise that stand for its covariance. Derived: an error bar is then good to 5%.
NOISE_DRAWS = 200
# A Pauli value's variance is 1 - value² for each shot. This is added, so that no value near ±1
# rules. Policy.
VARIANCE_FLOOR = 0.1
# The chance that a right model is grown, or is said to miss, anywhere on the device. Policy.
NOISE_FALSE_ALARM = 0.01
# A miss of a Pauli value by this much is a loss of about 1% of a pair's fidelity. Policy.
NOTABLE_MISS = 0.01
# Probes differ from one another, and an error bar is the widest of several. So a bar is up to this
# many times the forecast. Tuned, on simulated devices with the errors of an IBM Heron.
BAR_PER_FORECAST = 1.5
# The infidelity of a good two-qubit gate, and of a good pulse, where none is known. Policy.
USUAL_GATE_ERROR, USUAL_PULSE_ERROR = 0.003, 0.0003
# A fault is this many of its error bars from zero. Derived: about one false alarm in 15,000 rates.
FAULT_ERRORS = 4
# A random error is a fault only if it is this many times what is typical of its kind. Policy.
FAULT_FACTOR = 3
# The least infidelity of a fault, for each use or each idle microsecond. Policy: an angle costs as
# much as a whole good gate, since repeats add it up in amplitude, and a chance twice as much.
FAULT_COSTS = {
    **dict.fromkeys(["zz", "phase", "idle_zz", "idle_detuning"], USUAL_GATE_ERROR),
    **dict.fromkeys(["depolarizing", "damping", "dephasing"], 2 * USUAL_GATE_ERROR),
    **dict.fromkeys(["over_rotation", "basis_over_rotation", "detuning"], 3 * USUAL_PULSE_ERROR),
    "pulse_depolarizing": 6 * USUAL_PULSE_ERROR,
    **dict.fromkeys(["idle_damping", "idle_dephasing"], 0.02),
    **dict.fromkeys(["read_1_for_0", "read_0_for_1", "reset_flip"], 0.025),
}
# The chance that `changes` lists any rate of a device that has not changed. Policy.
FALSE_CHANGE = 0.05
# Other solutions are looked for if a gate's angles, times its repeats, exceed this many radians.
# Derived: beyond it a sine is a fifth off its tangent.
LARGE_TURN = 1.2
# Or if the fit misses some Pauli values by this much. Policy.
LARGE_MISS = 0.03
# A solution fits as well as the best if its χ² is larger by at most this. Derived: three bars.
RIVAL_ALLOWANCE = 9.0
# A noise fit must explain this share of what its data show beyond their noise. Policy.
LEAST_EXPLAINED = 0.8
# Data must keep this share of their circuit's ideal Pauli values. Policy: another circuit's data
# keep about so much by chance.
LEAST_SURVIVING = 0.1
# The draws of the angles, and the pairs of errors, behind the bar of a predicted fidelity. Derived:
# their part of it is then good to a fifth.
FORECAST_DRAWS = 12
