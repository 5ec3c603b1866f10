<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up drug, infused into plasma, exchanged with tissue and cleared by a saturable enzyme. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="drug" name="A drug in two compartments" substanceUnits="mg" extentUnits="mg" volumeUnits="litre" timeUnits="hour">
    <listOfUnitDefinitions>
      <unitDefinition id="mg">
        <listOfUnits><unit kind="gram" exponent="1" scale="-3" multiplier="1"/></listOfUnits>
      </unitDefinition>
      <unitDefinition id="hour">
        <listOfUnits><unit kind="second" exponent="1" scale="0" multiplier="3600"/></listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="plasma" spatialDimensions="3" size="3" constant="true"/>
      <compartment id="tissue" spatialDimensions="3" size="12" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="Cp" name="drug in plasma" compartment="plasma" initialAmount="6"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="Ct" name="drug in tissue" compartment="tissue" initialConcentration="0"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="infusion" value="0" constant="true"/>
      <parameter id="Q" name="flow between the compartments" value="4" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="dosing" reversible="false">
        <listOfProducts><speciesReference species="Cp" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>infusion</ci></math></kineticLaw>
      </reaction>
      <reaction id="exchange" reversible="true">
        <listOfReactants><speciesReference species="Cp" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="Ct" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>Q</ci><apply><minus/><ci>Cp</ci><ci>Ct</ci></apply></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="clearance" reversible="false">
        <listOfReactants><speciesReference species="Cp" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>Vm</ci><ci>Cp</ci></apply>
              <apply><plus/><ci>Km</ci><ci>Cp</ci></apply>
            </apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="Vm" value="10"/>
            <localParameter id="Km" value="4"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
