// Calls LISTED(name) for each kernel that only CUDA has.

LISTED(clearChain)
LISTED(chain)

#undef LISTED
