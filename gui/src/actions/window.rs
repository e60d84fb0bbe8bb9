//! Actions on the window itself. They leave the model alone, and the shell carries them out.

/// A panel's name in the stored layout, where it is an identifier. It must never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PanelId(pub(crate) &'static str);

/// Only the panels that other code brings to the front are named here.
impl PanelId {
    pub(crate) const MAP: Self = Self("Map");
    pub(crate) const SCENARIO: Self = Self("Scenario");
    pub(crate) const PACKETS: Self = Self("Packets");
    pub(crate) const IQ_FILE: Self = Self("IqFile");
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WindowAction {
    /// Bring this panel to the front.
    Reveal(PanelId),
    /// Fill the window with this panel.
    Enlarge(PanelId),
    /// Fill the window with this panel or the one under the pointer, or undo that.
    ToggleEnlarged(Option<PanelId>),
    ResetLayout,
    Help,
    Quit,
    OpenDialog,
    SaveDraftDialog,
    SaveRunDialog,
    /// Ask for a run directory to write.
    DirectoryDialog,
    RecordDialog,
    ExportCsv(PanelId),
    ExportPng(PanelId),
}
