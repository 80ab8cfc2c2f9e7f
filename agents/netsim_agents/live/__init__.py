"""The Ray side of a live run: actors that keep their own time, talk in datagrams, and leave records that outlive them.

In an actor's process:

actor             runs all its rounds inside one call
datagrams         its UDP socket
records           the files that it appends its entries to
notices           tells it where its neighbours are, and of repairs

On each machine:

host_agent        hands the records to the command, and says which processes are dead

In the command:

engine            starts the actors together, polls the machines, and replaces actors that die
machine           one machine, as seen through its host agent
shard_slot        one shard, and the process that holds it at present
coordinator_slot  the coordinator, and its replacement
"""
