package interop

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"testing"
	"time"
)

// certificate is a key pair, in memory for Go and in files for the peers.
type certificate struct {
	tls.Certificate
	certFile, keyFile string
}

// authority is a private CA.
type authority struct{ certificate }

func newAuthority(t *testing.T) authority {
	t.Helper()
	return authority{newCertificate(t, nil, &x509.Certificate{
		Subject: pkix.Name{CommonName: "interop CA"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})}
}

// issue returns a certificate that suits both a client and a loopback server.
func (ca authority) issue(t *testing.T, name string) certificate {
	t.Helper()
	return newCertificate(t, &ca.certificate, &x509.Certificate{
		Subject:     pkix.Name{CommonName: name},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
}

// config trusts the CA, as a client or as a server, and presents certs.
func (ca authority) config(certs ...certificate) *tls.Config {
	pool := x509.NewCertPool()
	pool.AddCert(ca.Leaf)
	config := &tls.Config{RootCAs: pool, ClientCAs: pool, ClientAuth: tls.VerifyClientCertIfGiven}
	for _, cert := range certs {
		config.Certificates = append(config.Certificates, cert.Certificate)
	}
	return config
}

func (ca authority) httpClient(certs ...certificate) *http.Client {
	return &http.Client{Timeout: patience, Transport: &http.Transport{TLSClientConfig: ca.config(certs...)}}
}

func newCertificate(t *testing.T, signer *certificate, template *x509.Certificate) certificate {
	t.Helper()
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	if signer == nil {
		signer = &certificate{Certificate: tls.Certificate{Leaf: template, PrivateKey: key}}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey))(t)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))(t)})
	dir := t.TempDir()
	return certificate{
		Certificate: must(tls.X509KeyPair(certPEM, keyPEM))(t),
		certFile:    writeFile(t, dir, "cert.pem", string(certPEM)),
		keyFile:     writeFile(t, dir, "key.pem", string(keyPEM)),
	}
}
