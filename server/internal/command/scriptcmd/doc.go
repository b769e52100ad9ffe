// Package scriptcmd implements EVAL, FCALL, SCRIPT and FUNCTION. [engine.Scripts] runs the
// programs.
//
// The Lua runtime has no lock of its own, and belongs to whoever holds the whole store. So
// handlers use it only with the scope [command.WholeStore], or inside BetweenScripts.
package scriptcmd
