package tokensource

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheExchangeCacheIsBoundedAndSwept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x, err := newExchanger(Client{IssuerURL: "https://idp.example", ID: "orders", Secret: "s", Audience: "billing"})
		if err != nil {
			t.Fatal(err)
		}
		size := func() int {
			x.callers.CleanUp()
			return x.callers.EstimatedSize()
		}
		for i := range 2 * maxCallers {
			x.delegationOf(fmt.Sprint(i), time.Now().Add(time.Minute))
		}
		if got := size(); got != maxCallers {
			t.Errorf("%d callers are kept, want %d", got, maxCallers)
		}
		time.Sleep(time.Minute)
		x.delegationOf("late", time.Now().Add(time.Minute))
		if got := size(); got != 1 {
			t.Errorf("%d callers are kept, want the one whose token is valid", got)
		}
	})
}
