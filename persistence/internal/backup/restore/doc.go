// Package restore fills a data folder from a backup.
//
//	manifest ─▶ plan ─▶ download ─▶ datadir.Restore.Join ─▶ erase forgotten keys ─▶ an ordinary folder
//	    ▲                  │
//	    └──────────────────┘ an object is missing or damaged
//
// A live server replaces objects, so a missing one proves nothing. The manifest is read again, and the next
// plan avoids the objects that have failed, if it still lists them. Each plan keeps what has arrived.
//
// Invariants:
//   - The backup is only read.
//   - The folder is not changed before there is a plan. From then until the last step, no server starts on it.
//   - The folder's files are those of one manifest. Bytes from an earlier plan or attempt are kept only where
//     they have the checksum that this manifest gives, so resuming needs no journal.
//   - Damage may shorten the history, which the report then says. It never changes the time that is restored.
//   - The folder resumes above every time and version of every run, abandoned ones included.
//
// download.mu is the only lock.
package restore
