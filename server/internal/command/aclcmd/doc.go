// Package aclcmd implements ACL and its subcommands. Package acl holds the users and their
// locks, and [engine.Permissions] checks each command.
//
// A handler that changes users must then call DisconnectRevoked, so that no client keeps
// access that it has lost.
package aclcmd
