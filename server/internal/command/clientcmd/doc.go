// Package clientcmd implements the commands about a connection: HELLO, AUTH, CLIENT, MULTI and
// pub/sub.
//
// Its handlers parse arguments and write replies. The state, and the locks that guard it,
// belong to the parts of [engine.Session]. On another client's session, a handler may call
// only the methods that are documented as safe from any goroutine.
package clientcmd
