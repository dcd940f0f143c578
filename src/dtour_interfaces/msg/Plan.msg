# How one action was planned. The stamp is that of the state it was planned from.
std_msgs/Header header
int32 action

# rad, in the order of State.joints. Empty if no safe plan was found: the hand then holds.
float64[] target

# For each working finger (index, middle, ring, thumb): whether it keeps its contact
bool[] holding

# The trajectory as rows of `width` numbers: joints, object angles, commands, contact forces
float64[] trajectory
uint32 width

# What the primitive aims at, rad: the working fingers' joints, then the object's angles
float64[] goal

# The constraint that the solve broke; empty if it broke none.
string failure

# Time spent planning
float64 seconds

# At the start of a reset: the score of each of the task's recovery modes (NaN if it was not
# rated), and whether search had to stand in for the recovery model.
float64[] mode_scores
bool fallback
