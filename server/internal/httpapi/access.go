package httpapi

import (
	"net"
	"net/http"
	"net/netip"
	"strings"
)

// An accessLevel says who may use a route.
type accessLevel uint8

const (
	// users sign in with each request.
	users accessLevel = iota
	// guests pass the checks on where a request comes from, but need no credentials.
	guests
	// anyone is for probes, which come from other machines and under any name.
	anyone
)

var (
	errProtectedMode = httpError{http.StatusForbidden, "DENIED Yore is running in protected mode: it has no password, " +
		"so it serves only clients on its own machine. To let others in, set requirepass. " +
		"If everyone who can reach this port is trusted, use --protected-mode no instead."}
	errForeignHost = httpError{http.StatusForbidden, "the Host header does not name this machine: " +
		"with no password, use localhost or the server's IP address, or set requirepass to be reached by any name"}
	errCrossOrigin = httpError{http.StatusForbidden, "a page from another origin may not write"}
	errScheme      = httpError{http.StatusUnauthorized, "the Authorization header must be Basic credentials or a Bearer token"}
)

// admit decides whether a request may go on, and signs its user in.
func (x *exchange) admit(who accessLevel) error {
	if who == anyone {
		return nil
	}
	if err := x.checkSource(); err != nil || who == guests {
		return err
	}
	if err := x.client.begin(x.r.Context(), &x.api.Config); err != nil {
		return err
	}
	x.session = x.client.session
	if err := x.signIn(); err != nil {
		return err
	}
	x.client.user = x.session.User()
	if err := x.parseQuery(); err != nil {
		return err
	}
	if x.query.Has("db") {
		return x.session.Select(x.query.Get("db"))
	}
	return nil
}

// checkSource keeps out other machines and other sites' pages.
func (x *exchange) checkSource() error {
	if e := x.api.Engine; !e.HasPassword() {
		protected := e.Settings().ProtectedMode
		if protected && !ipOf(x.client.conn.RemoteAddr()).IsLoopback() {
			e.CountRejection()
			x.client.CloseAfterReply()
			return errProtectedMode
		}
		if !isOwnHost(hostOf(x.r.Host), ipOf(x.client.conn.LocalAddr()), protected) {
			return errForeignHost
		}
	}
	if x.api.origins.Check(x.r) != nil {
		return errCrossOrigin
	}
	return nil
}

// isOwnHost guards against DNS rebinding: it refuses host names that another site's DNS could
// point here, which would give that site's pages this server's origin. An IP address cannot be
// rebound, but one that is not ours has come through a forwarder, and so is not local.
func isOwnHost(host string, local netip.Addr, protected bool) bool {
	if host == "" || strings.EqualFold(strings.TrimSuffix(host, "."), "localhost") {
		return true
	}
	ip, err := netip.ParseAddr(host)
	return err == nil && (!protected || ip.IsLoopback() || ip.IsUnspecified() || ip == local)
}

// hostOf strips the port and brackets, if there are any.
func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return strings.Trim(address, "[]")
}

// ipOf returns the zero address, which is not local, for a kind that it does not know.
func ipOf(addr net.Addr) netip.Addr {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}

func (x *exchange) signIn() error {
	header := x.r.Header.Get("Authorization")
	if header == "" {
		return x.session.Admit()
	}
	if name, password, ok := x.r.BasicAuth(); ok {
		return x.session.SignIn(name, password)
	}
	if scheme, token, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
		return x.session.SignInByToken(strings.TrimLeft(token, " "))
	}
	return errScheme
}

// challenge says how to sign in. Basic makes a browser open its own dialog, which
// a page that has a form of its own turns off with X-Requested-With.
func challenge(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("X-Requested-With") == "" {
		w.Header().Add("WWW-Authenticate", `Basic realm="Yore", charset="UTF-8"`)
	}
	w.Header().Add("WWW-Authenticate", `Bearer realm="Yore"`)
}
