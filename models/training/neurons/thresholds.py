"""The thresholds of the learner's main decisions, each with its reason.

Heights and distances are in standard deviations of the noise (sigmas), and scores in twice the log likelihood,
which is the same as squared sigmas. Lengths are in samples of the working signal, 20 to a millisecond.
"""

# The working signal

RATE = 20_000.0  # holds all of a spike's band; one rate for all recordings makes every length a constant
MS = 20
TOP_HZ = 8500.0  # spikes hold little above this, and what they do hold cannot be interpolated
LEAST_SECONDS = 0.2  # of usable signal, to know the noise
BURST_LEVEL = 2.2  # 30 ms that are this much noisier than usual are a burst: dense firing stays below
GIANT_SIGMAS = 300.0  # twice the peak of the largest spikes that are recorded

# The model of a neuron

BEFORE, AFTER = 50, 110  # room for a waveform around its peak: the longest last 5 ms, and filters add a tail
CORE_BEFORE, CORE_AFTER = 12, 20  # the part that tells neurons apart
REACH_UM, MOST_SITES = 130.0, 24  # a spike is lost in the noise beyond
FAR_SIGMAS = 5.0  # unless this much of it lies farther out, as a common reference copies it to every site
CORE_SITES = 12  # those that tell neurons apart
MOST_RANK = 4  # time courses that a waveform mixes over its sites; more add under 1 % of its energy
REFRACTORY = 1 * MS  # no neuron fires again so soon
RECOVERY = 20 * MS  # time constant with which a spike's amplitude recovers from the last
LEAST_SCATTER, MOST_SCATTER = 0.05, 0.25  # of a rested neuron's amplitude
MISFIT = 0.01  # share of a spike's energy that its waveform misses, as no two spikes are quite alike
CAUTION = 3.0  # score that a spike needs beyond Gaussian noise's odds: real noise holds distant spikes
LEAST_SPIKES = 8  # fewer resemble each other by chance

# Finding candidates

PEAK_SIGMAS = 4.0  # noise alone passes this about once a second
ALIKE = 1.3  # two spikes of one neuron differ by up to this many times the energy of their noise

# Pruning

FAINTEST_PEAK = 2.1  # a lower waveform triggers nothing
LEAST_GAIN = 6.0  # a spike, over the others' best account of it; closer units confuse over 1 spike in 9

# One neuron or two

VALLEY, VALLEY_SIGMAS = 0.65, 3.0  # a valley is this share of the lower mode at most, and beyond chance
LEAST_EVIDENCE = 14.0  # score that a second Gaussian must add; chance gives this once in 1,000 trials
LEAST_SEPARATION = 2.4  # between two Gaussians; the square root of LEAST_GAIN
TIGHT = 1.25  # a cluster at most this much wider than noise and least scatter hides no continuum
CONTINUUM_SEPARATION = 3.7  # widths between wider clusters; a uniform spread's halves are 3.5 apart
LEAST_LIKENESS = 0.75  # correlation of two waveforms; a neuron's own differ less, even within a burst
PAUSE = 1.5 * RECOVERY  # after which a neuron is all but rested
RESTED_SHARE = 0.08  # late spikes of bursts follow a pause this rarely, against chance; errors give some
LEAST_RESTED = 4  # that chance must predict, or their absence says nothing
TOO_SOON, TOO_SOON_SHARE = 1.5 * REFRACTORY, 0.1  # more pairs this close come from two neurons

# Neuron, background or interference

NEURON_SIGMAS = 5.0  # the default; a weaker unit loses over a fifth of its spikes in the noise
CLEAR_SIGMAS = 9.0  # a weaker unit must show a mode of its own above the tail of the noise
MODE_EDGES = (-2.5, -1, 0.5)  # from its height: more peaks must lie in the upper bin than in the lower
LEAST_PEAK = 3.7  # and must peak this high on some site, or most of its spikes would trigger nothing
BROAD_PEAK = 3.0  # the same for any other on several sites, over which a distant neuron adds up
MAINS_HZ, MAINS_TOLERANCE = (50.0, 60.0), 0.01  # grids keep within 1 %
RIPPLE_HZ = (100.0, 260.0)
HUM_LAG = 250 * MS  # most pulses of hum have another about this much later
CLOCK_JITTER = 0.15 * MS  # either way; pacemaking neurons and synapses vary by several times this
LOCKED_SHARE = 0.7  # of the spikes, that keep a clock's time; chance gives 0.2 at 200 spikes a second
JUMP_SHARE = 0.7  # of the energy above TOP_HZ, where whitening magnifies a step; narrow spikes have 0.4
PART_SHARE = 0.8  # of the spikes, that keep larger units' time; a driven neuron has more spikes of its own
LEAST_PART = 0.1  # of the spikes, that one larger unit must time to count; chance gives 0.03 at 100 a second
CHANCE_PARTS = 2  # so many spikes keep the same delay to some unit or other
BUSIER = 4  # times as many spikes; a Purkinje cell has some 50 simple ones for each complex one
PART_REACH = 10 * MS  # a spike has died away by then, on its axon and in the filters

# What keeps a clock's time may be a driven neuron or a spike generator's, unless it passes one of these

FASTEST_DRIVEN_HZ = 40.0  # few neurons follow faster stimuli for long without a miss
SHARP_HZ, SHARP_SHARE = 6000.0, 0.06  # of the energy; the edges of a square pulse put 0.1 or more up there
TALLEST_PEAK = 150.0  # 1.5 mV on 10 uV of noise

# Whatever its timing, a mean waveform as the recording holds it is interference if it passes one of these

ALIKE_GAINS, ALIKE_LEFT = 0.4, 0.22  # far sites show this share of it, and it differs by less of its range
EQUAL_GAINS, EQUAL_LEFT = 0.93, 0.1  # the same for its own sites, where there are no far ones
SLOW_SHARE = 0.003  # of its energy is faster than a field potential; the widest spikes have ten times that
FIELD_SHARE = 0.1  # under this, interference is a field potential, which is no fault of the rig
EDGE_MS, EDGE_SHARE = 0.1, 0.9  # it crosses this share of its range so fast,
EDGE_SIGMAS, EDGE_BALANCE = 300.0, 0.7  # and is so tall, with a second lobe of this share of the first
RECOVERY_MS, STEP_RATIO = 0.3, 7.5  # its edge is this many times as steep as its way back; spikes reach 6
