# The feed's recipe, for the OpenWrt SDK. build_ipk.py takes the packages' fields from here too.

include $(TOPDIR)/rules.mk

CHECKOUT:=$(realpath $(CURDIR))/../../..

PKG_NAME:=fairmesh-agent
PKG_VERSION:=$(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' $(CHECKOUT)/agent/fairmesh_agent/__init__.py)
PKG_RELEASE:=1
PKG_BUILD_DEPENDS:=python3/host
PKG_FILE_DEPENDS:=$(CHECKOUT)/agent/fairmesh_agent $(CHECKOUT)/deploy/openwrt

# The two packages share a folder with the bundled libraries, apart from the feed's older ones.
PYTHON3_PKG_BUILD:=0

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-package.mk

define Package/fairmesh-agent
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Load-balancing routing for wireless mesh networks
  PKGARCH:=all
  DEPENDS:=@IPV6 +kmod-nft-core +python3-light +python3-asyncio +python3-logging +python3-urllib +python3-msgpack
endef

define Package/fairmesh-agent-extras
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Prometheus metrics and the controller link for fairmesh-agent
  PKGARCH:=all
  DEPENDS:=+fairmesh-agent +kmod-sched-core +python3-codecs +python3-openssl +python3-uuid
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

$(eval $(call Py3Package,fairmesh-agent))
$(eval $(call BuildPackage,fairmesh-agent))
$(eval $(call Py3Package,fairmesh-agent-extras))
$(eval $(call BuildPackage,fairmesh-agent-extras))
