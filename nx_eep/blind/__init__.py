"""Classes from signals alone. Nothing here reads the user's edges.

`table` prepares a recording. The `route` is a ladder of claims about it, which three rooms grade:
`groups`, `eep` and `dynamics`. `pipeline` joins these for the public functions.
"""

from nx_eep.blind.released import register_moved_modules

register_moved_modules()
