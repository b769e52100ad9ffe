package engine

import "github.com/yoredb/yore/server/internal/command"

// While the data loads, the store's locks are held and must not be waited for. Only commands with
// the flag Loading run then, and one of those that starts a transaction is refused too.

// Client libraries recognise this error by Redis's wording.
const errLoading command.Error = "LOADING Redis is loading the dataset in memory"

// BeginLoading refuses the commands that need data, until EndLoading.
func (e *Engine) BeginLoading() { e.alerts.set(loading, true) }

// EndLoading lets every session use the data.
func (e *Engine) EndLoading() { e.alerts.set(loading, false) }

// Loading reports whether the data is still loading.
func (e *Engine) Loading() bool { return e.alerts.load()&loading != 0 }

// showsLoading reports whether a command that is refused for another reason gets LOADING instead.
// That is NOW, with which a health check that has no password learns whether the server is ready.
func (e *Engine) showsLoading(cmd *command.Command) bool {
	return cmd != nil && cmd.FullName == "now" && e.Loading()
}
