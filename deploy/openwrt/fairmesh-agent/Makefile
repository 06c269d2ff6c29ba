# The feed's recipe, for the OpenWrt SDK. build_ipk.py takes the packages' fields and scripts from here too.

include $(TOPDIR)/rules.mk

CHECKOUT:=$(realpath $(CURDIR))/../../..

PKG_NAME:=fairmesh-agent
PKG_VERSION:=$(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' $(CHECKOUT)/agent/fairmesh_agent/__init__.py)
PKG_RELEASE:=$(shell sh $(CHECKOUT)/deploy/openwrt/release.sh)
PKG_BUILD_DEPENDS:=python3/host
PKG_FILE_DEPENDS:=$(CHECKOUT)/agent/fairmesh_agent $(CHECKOUT)/deploy/openwrt

# The two packages share a folder with the bundled libraries, apart from the feed's older ones.
PYTHON3_PKG_BUILD:=0

include $(INCLUDE_DIR)/package.mk
include $(INCLUDE_DIR)/version.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-package.mk

after_23_05=$(if $(filter 23.05%,$(VERSION_NUMBER)),,$(1))

define Package/fairmesh-agent
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Load-balancing routing for wireless mesh networks
  PKGARCH:=all
  DEPENDS:=@IPV6 +kmod-nft-core +kmod-nf-conntrack-netlink +kmod-vxlan \
	+python3-light +python3-asyncio +python3-logging +python3-urllib +python3-msgpack \
	+rpcd +rpcd-mod-ucode +ucode-mod-fs $(call after_23_05,+ucode-mod-socket)
endef

define Package/fairmesh-agent-extras
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Prometheus metrics and the controller link for fairmesh-agent
  PKGARCH:=all
  DEPENDS:=+fairmesh-agent +kmod-sched-core +python3-codecs +python3-openssl +python3-uuid
endef

define Package/luci-app-fairmesh
  SECTION:=luci
  CATEGORY:=LuCI
  SUBMENU:=3. Applications
  TITLE:=Status and settings pages for fairmesh-agent
  PKGARCH:=all
  DEPENDS:=+fairmesh-agent +luci-base
endef

define Package/fairmesh-agent/postinst
#!/bin/sh
[ -n "$${IPKG_INSTROOT}" ] || {
	/etc/init.d/rpcd reload
	/usr/libexec/fairmesh/warnings >&2
}
endef

define Package/fairmesh-agent/postrm
#!/bin/sh
[ -n "$${IPKG_INSTROOT}" ] || [ "$${PKG_UPGRADE}" = 1 ] || /etc/init.d/rpcd reload
endef

define Package/luci-app-fairmesh/postinst
#!/bin/sh
[ -n "$${IPKG_INSTROOT}" ] || {
	/usr/libexec/fairmesh/move-keys
	rm -rf /tmp/luci-indexcache* /tmp/luci-modulecache
	/etc/init.d/rpcd reload
}
endef

define Package/fairmesh-agent/conffiles
/etc/config/fairmesh
endef

define Build/Compile
	$(HOST_PYTHON3_BIN) $(CHECKOUT)/deploy/openwrt/build_ipk.py \
		--unpacked --wheels $(DL_DIR) --output $(PKG_BUILD_DIR)/trees
endef

Py3Package/fairmesh-agent/filespec:=
Py3Package/fairmesh-agent-extras/filespec:=

define Py3Package/fairmesh-agent/install
	$(CP) $(PKG_BUILD_DIR)/trees/fairmesh-agent/. $(1)/
endef

define Py3Package/fairmesh-agent-extras/install
	$(CP) $(PKG_BUILD_DIR)/trees/fairmesh-agent-extras/. $(1)/
endef

define Package/luci-app-fairmesh/install
	$(CP) $(PKG_BUILD_DIR)/trees/luci-app-fairmesh/. $(1)/
endef

$(eval $(call Py3Package,fairmesh-agent))
$(eval $(call BuildPackage,fairmesh-agent))
$(eval $(call Py3Package,fairmesh-agent-extras))
$(eval $(call BuildPackage,fairmesh-agent-extras))
$(eval $(call BuildPackage,luci-app-fairmesh))
