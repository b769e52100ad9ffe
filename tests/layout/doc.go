// Package layout tests the shape of the source tree: what it exports, and what imports what.
package layout
