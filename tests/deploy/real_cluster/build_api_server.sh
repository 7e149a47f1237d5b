#!/usr/bin/env bash
# Builds FOLDER/kube-apiserver from Debian 12's kubernetes source package, which is version 1.20.
# Needs Debian's golang-1.19-go and dpkg-dev, and about ten minutes of one core.
set -euo pipefail
mkdir -p "${1:?usage: build_api_server.sh FOLDER}"
out=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# A private list of source packages, so that the machine's own apt settings stay as they are.
mkdir -p lists/partial parts src/k8s.io
sed 's/^Types: deb$/Types: deb-src/' /etc/apt/sources.list.d/debian.sources >parts/debian.sources
apt=(apt-get -qq -o Dir::Etc::sourcelist=/dev/null -o "Dir::Etc::sourceparts=$work/parts"
  -o "Dir::State::lists=$work/lists" -o "Dir::Cache=$work")
"${apt[@]}" update
"${apt[@]}" source kubernetes
mv kubernetes-*/ src/k8s.io/kubernetes
cd src/k8s.io/kubernetes

# This old reflect2 crashes the server: since Go 1.18 a map's iterator is the caller's to allocate.
reflect=vendor/github.com/modern-go/reflect2
sed -i 's/^func mapiterinit(\(.*\)) \*hiter/func mapiterinit(\1, it *hiter)/
  s/^type hiter struct {/type hiter struct { key, value unsafe.Pointer; _ [6]unsafe.Pointer; _ [4]uintptr }\ntype _ struct {/' \
  $reflect/unsafe_link.go
sed -i 's/mapiterinit(\(.*\)),$/func() *hiter { it := new(hiter); mapiterinit(\1, it); return it }(),/' \
  $reflect/unsafe_map.go

export PATH=/usr/lib/go-1.19/bin:$PATH GOPATH=$work GO111MODULE=off CGO_ENABLED=0
export GOFLAGS='-p=1 -trimpath' GOMAXPROCS=1
go build -o "$work/openapi-gen" ./vendor/k8s.io/kube-openapi/cmd/openapi-gen
packages=$(grep -rl --include '*.go' '+k8s:openapi-gen=' cmd pkg plugin staging |
  grep -vE 'code-generator|sample-' | xargs dirname | sort -u |
  sed 's#^staging/src/#vendor/#; s#^#k8s.io/kubernetes/#' | paste -sd ,)
"$work/openapi-gen" --input-dirs "$packages" --output-package k8s.io/kubernetes/pkg/generated/openapi \
  --output-file-base zz_generated.openapi --go-header-file hack/boilerplate/boilerplate.generatego.txt \
  --report-filename /dev/null
version=k8s.io/kubernetes/vendor/k8s.io/component-base/version
go build -tags providerless -o "$out/kube-apiserver" \
  -ldflags "-s -w -X $version.gitVersion=v1.20.2 -X $version.gitMajor=1 -X $version.gitMinor=20" \
  ./cmd/kube-apiserver
