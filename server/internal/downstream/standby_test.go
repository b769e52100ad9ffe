package downstream_test

import "testing"

func TestAPromotedStandbyAcceptsNoVersionOfItsPrimary(t *testing.T) {
	primary, standby := startYore(t, nil), startYore(t, nil)
	primary.expect("SET k old", "OK")
	primary.expect("SET k new", "OK")
	standby.follow(primary)
	standby.expect("REPLICAOF NO ONE", "OK")
	standby.expect("CAS k 1 stale", "CONFLICT")
	standby.expect("CAS k "+standby.do("VERSION", "k").Text+" next", "(integer)")
}
