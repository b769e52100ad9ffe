package all

import (
	"slices"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/aclcmd"
	"github.com/yoredb/yore/server/internal/command/admincmd"
	"github.com/yoredb/yore/server/internal/command/clientcmd"
	"github.com/yoredb/yore/server/internal/command/clustercmd"
	"github.com/yoredb/yore/server/internal/command/hashcmd"
	"github.com/yoredb/yore/server/internal/command/historycmd"
	"github.com/yoredb/yore/server/internal/command/keycmd"
	"github.com/yoredb/yore/server/internal/command/listcmd"
	"github.com/yoredb/yore/server/internal/command/scriptcmd"
	"github.com/yoredb/yore/server/internal/command/setcmd"
	"github.com/yoredb/yore/server/internal/command/streamcmd"
	"github.com/yoredb/yore/server/internal/command/stringcmd"
	"github.com/yoredb/yore/server/internal/command/zsetcmd"
)

// families lists every command, in the order of the reference.
var families = []command.Family{
	stringcmd.VersionFamily,
	historycmd.HistoryFamily,
	historycmd.TravelFamily,
	stringcmd.StringFamily,
	stringcmd.BitmapFamily,
	stringcmd.HyperLogLogFamily,
	hashcmd.Family, hashcmd.ExpiryFamily,
	listcmd.Family,
	setcmd.Family,
	zsetcmd.SortedSetFamily,
	zsetcmd.GeoFamily,
	streamcmd.Family,
	keycmd.KeyspaceFamily,
	keycmd.ExpiryFamily,
	keycmd.SortFamily,
	admincmd.ObjectFamily,
	keycmd.DumpFamily,
	clientcmd.TransactionFamily,
	scriptcmd.Family,
	clientcmd.PubSubFamily,
	clientcmd.ConnectionFamily,
	admincmd.ServerFamily,
	clustercmd.ReplicationFamily,
	clustercmd.ClusterFamily,
	clustercmd.StandaloneFamily,
	aclcmd.Family,
	keycmd.AliasFamily,
}

// Table returns a new table of all the commands, followed by those of any extra families.
func Table(extra ...command.Family) *command.Table {
	return command.NewTable(slices.Concat(families, extra))
}
