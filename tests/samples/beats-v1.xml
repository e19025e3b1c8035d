<?xml version="1.0" encoding="UTF-8"?>
<?rtmon version="1"?>
<data rec_time="0:00:04.000" sample_frequency="250">
  <average_values>
    <feature bpm="45.0">heart rate</feature>
    <feature duration="0.23" abnormality="dur+">PQ</feature>
    <feature duration="0.09">QRS</feature>
    <feature amplitude="0.1">P in II</feature>
    <feature amplitude="-0.05" duration="0.012">Q in II</feature>
    <feature amplitude="1.2">R in II</feature>
    <feature amplitude="-0.2">S in II</feature>
    <feature deviation="-0.08" abnormality="dev-">ST in II</feature>
  </average_values>
  <details>
    <cycle>
      <feature duration="1.0">time</feature>
      <feature>label N</feature>
      <feature duration="0.23" abnormality="dur+">PQ</feature>
      <feature duration="0.09">QRS</feature>
      <feature amplitude="0.1">P in II</feature>
      <feature amplitude="-0.05" duration="0.012">Q in II</feature>
      <feature amplitude="1.2">R in II</feature>
      <feature amplitude="-0.2">S in II</feature>
      <feature deviation="-0.08" abnormality="dev-">ST in II</feature>
    </cycle>
    <cycle>
      <feature duration="1.8">time</feature>
      <feature>label P</feature>
      <feature bpm="75.0">heart rate</feature>
    </cycle>
    <cycle>
      <feature duration="2.3">time</feature>
      <feature>label Q</feature>
      <feature bpm="120.0">heart rate</feature>
    </cycle>
  </details>
</data>
