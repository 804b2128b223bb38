"""The thresholds that pick a code path; those within one form of proof stand beside it. None
bears on what is proven, only on how soon.

They were set on PGLib's networks; most can be halved or doubled to little effect.
"""

# Which master.
CHOICES_IN_EXTENSIVE_FORM = 450
"""A block is dense in the choices. Beyond this many, one relaxation takes as long as a minute."""
CHOICES_IN_EXTENSIVE_FORM_WITH_OUTAGES = 50
"""Outages bring dozens of blocks, where the intact grid needs a few."""
NEW_ROUTES_IN_BENDERS_FORM = 0.5
"""Cuts are sharp beside an existing branch, which bounds the angle. With a greater share of
choices on new routes, the extensive form is kept for as long as it fits."""

# The extensive master.
FEW_BINARIES = 16
"""A master this small is solved to the end, as that costs next to nothing."""
FEW_ENTRIES = 3_000
"""Branching on so few takes less time than any preparation for it."""
MANY_CHOICES = 80
"""From here on, a plan's own stage shows that it fails sooner than the open one does."""
FEW_COORDINATES = 12
EXCLUSIONS_BEFORE_TIES = 8
LARGEST_TIED_RULE = 2_000
"""Ties to one affine rule add a column per slope, and couple all blocks. In few coordinates they
pay at once; otherwise only after excluding plans one by one has failed."""
PLANS_BEYOND_PROOF = 3
"""Plans still tried for a lower objective, once the gap can no longer be closed."""

# Bound tightening, which takes two linear programs for each state of a choice.
FEW_UNDECIDED_CHOICES = 10
"""Branching settles so few by itself."""
CHOICES_TIGHTENED_PER_ROUND = 40
TIGHTENING_ROUNDS = 4
WORTHWHILE_TIGHTENING = 0.25
"""A round that closes less of the gap is the last, as later ones gain less still."""
GAPS_LEFT_TO_BRANCHING = 3
"""Within so many times the allowed gap, branching is the quicker way."""

# Pauses in branching. Each costs the tree, so each comes four times later than the last.
PAUSES = 3
NODES_BEFORE_A_PAUSE = 1_000
TIME_LEFT_AT_A_PAUSE = 0.7
"""Under a time limit, the first comes early enough for a certificate to finish."""
FEW_NODES = 100
GAP_LEFT_AT_A_PAUSE = 0.4
"""A young tree, or one that has closed most of its gap, is left to finish."""

# The Benders master and its local search.
ROUGH_BRANCHING = 0.05
"""The share of the open gap to which the master is solved while cuts are missing."""
PRICED_IN_PER_CUT = 12
"""Binaries that join the program for a new cut, and again whenever it is not met without more."""
GUIDE_STRETCHES = 1.03, 1.1, 1.3, 2.0
"""The least that makes a point fail asks for the least room."""
STEPS_RANKED = 40
TRIALS_PER_STEP = 5
"""Prices rank the steps well, but overstate what a circuit beside a weak path carries."""
NODES_PER_STEP = 600
"""Steps this thinly spread seldom relieve the same branch, so one trial can test several."""
NODES_PER_RELIEF = 300
"""A repair takes one more step at a time for so many, as overloads far apart seldom interact."""
RATE_OF_A_FURTHER_RELIEF = 0.3
"""Of the best step's relief for its cost. A poorer one is likely to be dropped again."""
WORTH_EXCHANGES = 1.05
EXCHANGES = 25
EXCHANGE_ALLOWANCE = 0.5
"""The dearest circuits are tried. What replaces one may cost more, if it frees others too."""
ROUNDS_BEFORE_A_RESTART = 8
"""The master's first plans are too far from any secure one to start a search from."""
TIME_FOR_BETTER_PLANS = 0.6
"""Of the time so far. A cheaper plan saves money, where a higher bound only reassures."""
RELIEF_WORTH_A_TRIAL = 0.5
"""Of the overload without a circuit. Prices overstate what the circuits added since take off it."""
REPAIR_CEILING = 1.3
"""A repair that costs this much more than the incumbent will not be pruned to below it."""
FAILURES_LEFT_TO_REPAIR = 12
"""More new failures than this go to the master, which mends them all in one step."""
CHOICES_WRITTEN_OUT = 1_500
"""Over all scenarios that have a dispatch of their own; one always has. More slow each node."""
GAP_WORTH_A_BLOCK = 0.2
"""A scenario that adds a smaller share of the allowed gap is left to cuts."""
CHOICES_QUICK_FOR_SIMPLEX = 1_000
"""With more, an interior-point method finds a block's first basis several times sooner."""
ROUNDS_BEFORE_HYBRID_MODEL = 3
"""Cuts close a study that needs a few circuits within so many rounds."""
SCENARIOS_IN_HYBRID_MODEL = 2
NODES_OF_HYBRID_MODEL = 6_000
"""Each scenario slows every node, and the bound of a larger tree rises only slowly."""
CIRCUITS_SWAPPED_IN = 1
"""With more, a short search does not get through the neighbourhood."""
NODES_OF_A_SHORT_SEARCH = 300
"""Among few circuits, better plans turn up early in the tree or not at all."""
TIME_LEFT_TO_CERTIFY = 0.1
"""Of a time limit: branching pauses then, or the best plan that it has found would be lost."""
TIME_LEFT_TO_PRUNE = 0.05
"""Of a time limit: the search ends then, so that no needless circuit stays in the plan."""
TIME_LEFT_TO_PRUNE_COUPLED = 0.25
"""Coupled outages make that slow, so it is done once before, and the search then goes on."""

# Certificates.
OUTAGES_LINKED_AT_ONCE = 12
"""To the simplest rule. A pass over all outages takes longer than a dozen more add to a solve."""
MOVES_QUICKLY_SEARCHED = 40_000
"""Units times outages with limited redispatch. Beyond, a first plan is sought without any."""
LINES_SEARCHED = 12
LINES_SEARCHED_PER_OUTAGE = 3
POINTS_TRIED_PER_OUTAGE = 3
"""Starts of a search. It proves nothing, so a miss costs only a rule that was tried in vain."""
OUTAGES_PER_ROUND = 6
"""Each adds a block to the master or the rule, and curing the worst often cures the others."""
FLOWS_FOLLOWED_PER_ROUND = 3
FLOWS_FOLLOWED = 12
"""By an outage's rule. Each adds a column per unit; with more, the interior-point method wins."""
REFERENCE_LOADING = 0.75
"""Of the emergency rating. More room than that is bought by overloading other branches."""
ATTEMPTS_AT_FEASIBILITY = 3
"""A plan that so many forms of rule fail on is a poor one to start with."""
QUICKLY_CERTIFIED_COORDINATES = 200
QUICKLY_CHECKED_NODES = 1_000
"""Up to these, a certificate takes a second or less, and may be spent on a plan that will go."""
SLOWLY_CERTIFIED_COORDINATES = 2_500
"""Beyond, a rich rule takes minutes, and a plan with room for a simple one comes sooner."""
RULES_BEFORE_A_PROOF = 2
"""Under `exact`: the first two forms settle most plans, and later ones cost more than a proof."""
SLOPES_POLISHED_FOR_FREE = 1_500
"""With outages and no hours to pay for, a larger rule would take longer than the plan did."""

# Outages on an executor.
WORK_TIMED_S = 0.05
WORK_WORTH_SHARING_S = 0.5
"""The first outages are timed here, and the rest are shared if they would take this long. For
each plan a worker factorises the grid anew, and for each run it unpickles it: on thousands of
buses, that takes a few tenths of a second."""
WAIT_FOR_WORKERS_S = 0.05
"""Workers that are up answer sooner. Others join in when they have started."""
CHUNK_S = 0.25
"""Long against Dask's round trip of about 20 ms, and short enough to finish after Ctrl-C."""
WORKER_FAILURES = 3
"""An executor that fails this often in a run will go on failing, and is left alone."""
PROOFS_KEPT_PER_CASE = 4
"""Each holds a rule per outage. The search seldom returns to an older plan."""

# The mean over samples.
FAILED_SAMPLES_PER_PLAN = 2
FIRST_SPLITS = 3
"""Each adds a block to the master. Later plans may add half as many groups again."""

# Appraisal.
LIKELY_OUTAGES = 24
"""Tried for every project, before any is put through all the others."""
PROBED_OUTAGES = 4
"""The first of those are searched for a failure before any proof: it is mostly among them."""
