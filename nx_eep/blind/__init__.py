"""Classes from signals alone. Nothing here touches an edge.

A table becomes a `recording`, through `preprocessing` and `moments`. The `route` asks the `models`
for classes and gives the verdict. `pipeline` joins these for the public functions.
"""

from nx_eep.blind.released import register_moved_modules

register_moved_modules()
