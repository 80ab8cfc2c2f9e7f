"""netsim on Ray: the actors, the links between them, and starting Ray. Not a public API: use `netsim`.

Ray places, starts and watches the processes. The rounds themselves run over direct sockets, inside long actor calls.
"""
