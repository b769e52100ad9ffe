// Package putback writes what a Yore knows of the past to the server that it follows, its primary.
// That server has no REWIND or UNDO, so Yore works out each key and the primary gets plain commands:
//
//	Rewind   DIFF … WITHDUMPS gives the keys that differ   RESTORE or UNLINK
//	Undo     UNDO … DRYRUN WITHDUMPS gives the results        the same, under WATCH and behind a marker
//
// Neither keeps any state. What they wrote comes back to Yore by replication, so after CatchUp a
// second run finds only what the first left.
package putback
