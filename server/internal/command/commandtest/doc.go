// Package commandtest gives tests a session on a real engine, with a fake disk and clock
// and no socket. Besides the real commands, it has EXPLODE, which panics after a write, and
// TOGETHER, which runs several commands in one transaction.
package commandtest
