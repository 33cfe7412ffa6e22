<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="model" name="Recovery slows when hospital beds run short." substanceUnits="item" timeUnits="day" extentUnits="item">
    <annotation>
      <source xmlns="urn:sojourn:model:1">
        <line text="# Recovery slows when hospital beds run short."/>
        <line text="compartments: S, I, R"/>
        <line text="infected: I"/>
        <line text="time: days"/>
        <line/>
        <line text="parameters:"/>
        <line text="  beta = 0.28   in [0.05, 1]   # transmission rate"/>
        <line text="  mu0  = 0.1                   # recovery rate with no bed free"/>
        <line text="  mu1  = 0.3                   # recovery rate with a bed for everyone"/>
        <line text="  b    = 5                     # beds"/>
        <line text="  d    = 0.01                  # birth and death rate"/>
        <line text="  N    = 1000"/>
        <line/>
        <line text="define:"/>
        <line text="  K(x) = mu0 + (mu1 - mu0) * b / (b + x)"/>
        <line/>
        <line text="initial:"/>
        <line text="  S = N - I"/>
        <line text="  I = 1"/>
        <line/>
        <line text="flows:"/>
        <line text="  infection: S -&gt; I       per capita beta * I / N"/>
        <line text="  recovery:  I -&gt; R       per capita K(I)"/>
        <line text="  birth:       -&gt; S       total d * N"/>
        <line text="  death:     S, I, R -&gt;   per capita d"/>
        <line/>
      </source>
    </annotation>
    <listOfUnitDefinitions>
      <unitDefinition id="day">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="86400"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" compartment="population" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="R" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" name="transmission rate" value="0.28" constant="true"/>
      <parameter id="mu0" name="recovery rate with no bed free" value="0.1" constant="true"/>
      <parameter id="mu1" name="recovery rate with a bed for everyone" value="0.3" constant="true"/>
      <parameter id="b" name="beds" value="5" constant="true"/>
      <parameter id="d" name="birth and death rate" value="0.01" constant="true"/>
      <parameter id="N" value="1000" constant="true"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <ci> N </ci>
            <ci> I </ci>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfReactions>
      <reaction id="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> beta </ci>
                  <ci> I </ci>
                </apply>
                <ci> N </ci>
              </apply>
              <ci> S </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <ci> mu0 </ci>
                <apply>
                  <divide/>
                  <apply>
                    <times/>
                    <apply>
                      <minus/>
                      <ci> mu1 </ci>
                      <ci> mu0 </ci>
                    </apply>
                    <ci> b </ci>
                  </apply>
                  <apply>
                    <plus/>
                    <ci> b </ci>
                    <ci> I </ci>
                  </apply>
                </apply>
              </apply>
              <ci> I </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="birth" reversible="false">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> N </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_S" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> S </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_I" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> I </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="death_R" reversible="false">
        <listOfReactants>
          <speciesReference species="R" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> R </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
