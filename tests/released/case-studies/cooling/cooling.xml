<?xml version="1.0" encoding="UTF-8"?>
<!-- An invented emergency cooling system: two motor-driven trains, and a turbine-driven pump as the last resort. -->
<opsa-mef>
  <define-fault-tree name="cooling">
    <define-gate name="no_cooling">
      <label>No water reaches the core for the mission time</label>
      <or>
        <basic-event name="tank_empty"/>
        <and><gate name="train_a"/><gate name="train_b"/><gate name="last_resort"/></and>
      </or>
    </define-gate>
    <define-gate name="train_a">
      <or>
        <basic-event name="pump_a"/>
        <basic-event name="valve_a"/>
        <gate name="no_signal"/>
        <and><basic-event name="grid_lost"/><gate name="diesel_a"/></and>
      </or>
    </define-gate>
    <define-gate name="train_b">
      <or>
        <basic-event name="pump_b"/>
        <basic-event name="valve_b"/>
        <gate name="no_signal"/>
        <house-event name="train_b_in_maintenance"/>
        <and><basic-event name="grid_lost"/><gate name="diesel_b"/></and>
      </or>
    </define-gate>
    <define-gate name="diesel_a">
      <or><basic-event name="diesel_a_starts"/><basic-event name="diesel_a_runs"/></or>
    </define-gate>
    <define-gate name="diesel_b">
      <or><basic-event name="diesel_b_starts"/><basic-event name="diesel_b_runs"/></or>
    </define-gate>
    <define-gate name="no_signal">
      <atleast min="2">
        <basic-event name="sensor_1"/><basic-event name="sensor_2"/><basic-event name="sensor_3"/>
      </atleast>
    </define-gate>
    <define-gate name="last_resort">
      <or><basic-event name="turbine_pump"/><basic-event name="operator_aligns"/></or>
    </define-gate>

    <define-CCF-group name="pumps" model="beta-factor">
      <members><basic-event name="pump_a"/><basic-event name="pump_b"/></members>
      <distribution><beta-deviate><float value="1.5"/><float value="600"/></beta-deviate></distribution>
      <factor><float value="0.06"/></factor>
    </define-CCF-group>
    <define-CCF-group name="sensors" model="alpha-factor">
      <members><basic-event name="sensor_1"/><basic-event name="sensor_2"/><basic-event name="sensor_3"/></members>
      <distribution>
        <periodic-test>
          <float value="2e-6"/><float value="730"/><float value="0"/><float value="700"/>
        </periodic-test>
      </distribution>
      <factors>
        <factor level="1"><float value="0.97"/></factor>
        <factor level="2"><float value="0.02"/></factor>
        <factor level="3"><float value="0.01"/></factor>
      </factors>
    </define-CCF-group>
  </define-fault-tree>

  <model-data>
    <define-house-event name="train_b_in_maintenance"><constant value="false"/></define-house-event>
    <define-parameter name="diesel_rate" unit="hours-1">
      <label>One uncertain rate for both diesels, so their failures to run are dependent</label>
      <gamma-deviate><float value="2"/><float value="5e-4"/></gamma-deviate>
    </define-parameter>
    <define-basic-event name="diesel_a_runs">
      <exponential><parameter name="diesel_rate"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="diesel_b_runs">
      <exponential><parameter name="diesel_rate"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="diesel_a_starts">
      <beta-deviate><float value="1.2"/><float value="300"/></beta-deviate>
    </define-basic-event>
    <define-basic-event name="diesel_b_starts">
      <beta-deviate><float value="1.2"/><float value="300"/></beta-deviate>
    </define-basic-event>
    <define-basic-event name="turbine_pump">
      <lognormal-deviate><float value="0.02"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-basic-event>
    <define-basic-event name="valve_a"><float value="8e-4"/></define-basic-event>
    <define-basic-event name="valve_b"><float value="8e-4"/></define-basic-event>
    <define-basic-event name="grid_lost"><float value="0.1"/></define-basic-event>
    <define-basic-event name="operator_aligns"><float value="0.03"/></define-basic-event>
    <define-basic-event name="tank_empty"><float value="2e-6"/></define-basic-event>
  </model-data>
</opsa-mef>
