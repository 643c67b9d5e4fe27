# Occupation against degree on scale-free networks
#
# A hub receives particles from all its neighbours, but emits no faster than any other site. So the
# mean occupation rises with the degree, and the excess condenses on the largest hub. Each batch
# runs on a Barabási-Albert network of its own, and the errors are taken over these networks.
#
#     python jobs/examples/scale_free.py
#
# Look at scale_free.png. It needs networkx. Cost: about 10 seconds of one core.

import networkx

import mpiapp


def scale_free(sites, rng):
    return networkx.barabasi_albert_graph(sites, 2, seed=rng)


ensemble = mpiapp.simulate(
    model="zrp",
    b=0,
    edges=scale_free,
    sites=300,
    density=1,
    initial="stationary",
    trajectories=6400,  # 200 networks.
    times={"from": 100, "to": 1000, "count": 30},
    average_from=100,
    observables="profile",
    streams=3,
    seed=2016,
)
ensemble.plot("profile").savefig("scale_free.png", dpi=150)
