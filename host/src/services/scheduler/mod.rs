pub(super) fn register(_catalog: &mut super::Catalog) {}
