# What the method sees. Only validated sensor values get here.
std_msgs/Header header

# rad: thumb, index, middle, ring, each from base to tip
float64[16] joints

# rad: the object's hinges in the task file's order. The last one turns, and is unwrapped.
float64[] object
