// Package historycmd implements the commands that read, restore and erase the past.
//
// The reads have the scope [command.NoTx]: they hold no lock of the store, unless they run
// inside EXEC or a script. A long read ends when its client leaves. ASOF, ACTIVITY, DIFF and
// CHANGES show only the keys that the user may read. REWIND and UNDO read the past first, and only
// then start the transaction that writes.
package historycmd
