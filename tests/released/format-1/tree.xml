<opsa-mef>
  <define-fault-tree name="supply">
    <define-gate name="lost"><or><basic-event name="a"/><basic-event name="b"/></or></define-gate>
    <define-basic-event name="a"><exponential><float value="1e-3"/><system-mission-time/></exponential></define-basic-event>
    <define-basic-event name="b"><float value="0.01"/></define-basic-event>
  </define-fault-tree>
</opsa-mef>
