"""Live runs: actors that keep their own time and talk in datagrams, and the records that outlive them."""
