// Package all lists the command families, and builds the table from them. The order of the
// list is that of docs/commands.md. An alias must come after the command that it names.
package all
