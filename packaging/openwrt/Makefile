# An OpenWrt package of the router's tool. It needs the packages feed, with Rust 1.89 or later. In the SDK:
#   ln -s CHECKOUT/packaging/openwrt package/snc && make package/snc/compile
include $(TOPDIR)/rules.mk

PKG_NAME:=snc
PKG_VERSION:=0.3.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT OR Apache-2.0
PKG_LICENSE_FILES:=LICENSE-MIT LICENSE-APACHE
PKG_BUILD_DEPENDS:=rust/host
PKG_BUILD_PARALLEL:=1
# The C and assembly of the dependencies cannot be built as MIPS16.
PKG_BUILD_FLAGS:=no-mips16

SNC_CHECKOUT:=$(realpath $(dir $(realpath $(firstword $(MAKEFILE_LIST))))../..)

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/rust/rust-package.mk

CARGO_PKG_PROFILE:=router
RUST_PKG_FEATURES:=router-tool

define Package/snc
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Secure network coding for meshes
  DEPENDS:=$(RUST_ARCH_DEPENDS)
  USERID:=snc:snc
endef

define Package/snc/description
  Sends files and folders to the routers of a mesh, and proves which router cheats. It has the ed25519 suite only.
endef

# sysupgrade keeps these, and so the state.
define Package/snc/conffiles
/etc/config/snc
/etc/snc/
endef

define Build/Prepare
	$(CP) $(addprefix $(SNC_CHECKOUT)/,Cargo.toml Cargo.lock README.md $(PKG_LICENSE_FILES) benches examples fuzz src tests) $(PKG_BUILD_DIR)/
endef

# Later feeds pass --locked by themselves, and cargo refuses it twice.
define Build/Compile
	$(call Build/Compile/Cargo,,$(filter-out $(CARGO_PKG_ARGS),--locked) --no-default-features)
endef

define Package/snc/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/config $(1)/etc/init.d $(1)/etc/snc
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/bin/snc $(1)/usr/bin/
	$(INSTALL_CONF) $(SNC_CHECKOUT)/packaging/snc.config $(1)/etc/config/snc
	$(INSTALL_BIN) $(SNC_CHECKOUT)/packaging/snc.init $(1)/etc/init.d/snc
endef

$(eval $(call BuildPackage,snc))
